CREATE TABLE "migrations" ("id" integer primary key autoincrement not null, "migration" varchar not null, "batch" integer not null);
CREATE TABLE "users" ("id" integer primary key autoincrement not null, "name" varchar not null, "email" varchar not null, "is_admin" tinyint(1) not null default '0', "born_on" date, "settings" text, "created_at" datetime, "updated_at" datetime);
CREATE UNIQUE INDEX "users_email_unique" on "users" ("email");
CREATE TABLE "posts" ("id" integer primary key autoincrement not null, "user_id" integer not null, "title" varchar not null, "body" text, "status" varchar check ("status" in ('draft', 'review', 'live')) not null default 'draft', "price" numeric, "rating" integer, "published_at" datetime, "created_at" datetime, "updated_at" datetime, "deleted_at" datetime, foreign key("user_id") references "users"("id") on delete cascade);
CREATE TABLE "roles" ("id" integer primary key autoincrement not null, "name" varchar not null);
CREATE TABLE "role_user" ("role_id" integer not null, "user_id" integer not null, "created_at" datetime, "updated_at" datetime);
CREATE TABLE "comments" ("id" varchar not null, "commentable_type" varchar not null, "commentable_id" integer not null, "body" text not null, primary key ("id"));
CREATE INDEX "comments_commentable_type_commentable_id_index" on "comments" ("commentable_type", "commentable_id");
CREATE TABLE "tags" ("id" varchar not null, "name" varchar not null, primary key ("id"));
CREATE TABLE "taggables" ("tag_id" varchar not null, "taggable_type" varchar not null, "taggable_id" integer not null, foreign key("tag_id") references "tags"("id"), primary key ("tag_id", "taggable_id", "taggable_type"));
INSERT INTO migrations VALUES (1, '0001_01_01_000000_create_users_table', 1);
INSERT INTO users VALUES (1, 'First', 'First@example.com', 1, '1990-02-03 00:00:00', '{"ref": 1234567890123456789}', '2024-03-01 10:00:00', '2024-03-01 10:00:00'),
  (2, 'Second', 'second@example.com', 0, NULL, NULL, NULL, NULL);
INSERT INTO posts VALUES (1, 1, 'One', 'é😀', 'live', 12.5, 5000000000, '2024-03-31 23:59:59', '2024-03-01 10:00:00', '2024-03-02 10:00:00', NULL),
  (2, 1, 'Two', NULL, 'review', NULL, NULL, NULL, '2024-03-01 11:00:00', '2024-03-01 11:00:00', '2024-04-01 00:00:00');
INSERT INTO roles VALUES (1, 'editor'), (2, 'owner');
INSERT INTO role_user VALUES (1, 1, '2024-03-01 10:00:00', '2024-03-01 10:00:00');
INSERT INTO comments VALUES ('01hqxm5z8e0000000000000001', 'App\Models\Post', 1, 'On a post'), ('01hqxm5z8e0000000000000002', 'App\Models\User', 1, 'On a user');
INSERT INTO tags VALUES ('018df9a0-0000-7000-8000-000000000001', 'news');
INSERT INTO taggables VALUES ('018df9a0-0000-7000-8000-000000000001', 'App\Models\Post', 1);
