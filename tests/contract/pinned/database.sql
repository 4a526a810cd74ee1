CREATE TABLE "eloquent_migrations" (
  "name" VARCHAR(255) NOT NULL,
  "batch" INT NOT NULL,
  "checksum" VARCHAR(64) NOT NULL,
  "steps" INT,
  "applied_at" DATETIME NOT NULL,
  PRIMARY KEY ("name")
);
CREATE TABLE "samples" (
  "id" INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL,
  "name" VARCHAR(255) NOT NULL,
  "price" DECIMAL(10, 2) NOT NULL,
  "big" BIGINT NOT NULL,
  "secret" TEXT NOT NULL,
  "data" JSON TEXT NOT NULL,
  "day" DATE NOT NULL,
  "at" DATETIME NOT NULL,
  "ok" BOOLEAN NOT NULL,
  "bytes" BLOB NOT NULL,
  "draft_id" BIGINT,
  CONSTRAINT "samples_draft_id_foreign" FOREIGN KEY ("draft_id") REFERENCES "sketches" ("id") ON DELETE CASCADE
);
CREATE TABLE "sketches" (
  "id" INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL,
  "token" CHAR(36),
  "title" VARCHAR(40) NOT NULL,
  "state" VARCHAR(255) NOT NULL DEFAULT 'a' CONSTRAINT eloquent_check CHECK ("state" IN ('a', 'b')),
  "ratio" DOUBLE PRECISION NOT NULL DEFAULT (1 + 1),
  "opens" TIME,
  "owner_type" VARCHAR(255) NOT NULL,
  "owner_id" BIGINT NOT NULL,
  "created_at" DATETIME NOT NULL DEFAULT (replace(strftime('%Y-%m-%d %H:%M:%f'), '.000', '')),
  "updated_at" DATETIME NOT NULL DEFAULT (replace(strftime('%Y-%m-%d %H:%M:%f'), '.000', '')),
  "deleted_at" DATETIME
);
CREATE INDEX "drafts_owner_type_owner_id_index" ON "sketches" ("owner_type", "owner_id");
CREATE UNIQUE INDEX "drafts_state_unique" ON "sketches" ("state") WHERE "deleted_at" IS NULL;
CREATE VIEW one AS SELECT 1;
INSERT INTO "eloquent_migrations" VALUES ('2026_12_21_000000_create_samples', 1, 'd5c8f41e4de2fade3c8623bb8bec8c4f044264a9082fee3fb6334593c790dd03', NULL, '2026-12-21 15:35:12.082');
INSERT INTO "samples" VALUES (1, 'é', 0.1, 9007199254740993, 'v1.v6/HVHll5tDQElfbnRKajvY7vjJ6QU6JuW/ebwslnP4bDw==', '{"a":[1]}', '2026-03-01', '2026-03-01 10:00:00.123', 1, X'6869', NULL);
