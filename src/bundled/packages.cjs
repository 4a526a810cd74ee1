// A bundler can follow these calls, which still load nothing until they are made. Inside `try`, it passes over a package that
// is not installed. Native addons cannot be bundled, and jiti and faker are for development.

exports.load = (name) => {
  try {
    switch (name) {
      case "@opentelemetry/api":
        return require("@opentelemetry/api");
      case "acorn":
        return require("acorn");
      case "dotenv":
        return require("dotenv");
      case "express":
        return require("express");
      case "ioredis":
        return require("ioredis");
      case "lru-cache":
        return require("lru-cache");
      case "mongodb":
        return require("mongodb");
      case "mysql2":
        return require("mysql2");
      case "pg":
        return require("pg");
      case "pluralize":
        return require("pluralize");
      case "postgres":
        return require("postgres");
      default:
        return undefined;
    }
  } catch (error) {
    if (error.code === "MODULE_NOT_FOUND" && error.message.includes(name)) return undefined;
    throw error;
  }
};
