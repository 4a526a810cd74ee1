import { useBundledPackages } from "../peers.js";
import { load } from "./packages.cjs";

// Only a bundler reads this, through the "module" condition of the package's exports.
useBundledPackages(load);
