import { defineConfig } from "eloquent-ts";

export default defineConfig({
  default: process.env.DB_CONNECTION ?? "sqlite",
  connections: {
    sqlite: { driver: "sqlite", database: process.env.SQLITE_PATH ?? "database/database.sqlite" },
    pg: { driver: "pg", url: process.env.PG_URL },
    mysql: { driver: "mysql", url: process.env.MYSQL_URL },
    mongo: { driver: "mongo", url: process.env.MONGO_URI },
  },
});
