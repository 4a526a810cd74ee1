import "../dist/index.js";
