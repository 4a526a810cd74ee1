CREATE TABLE migrations (id int unsigned AUTO_INCREMENT PRIMARY KEY, migration varchar(255) NOT NULL, batch int NOT NULL) COLLATE utf8mb4_unicode_ci;
CREATE TABLE users (
  id bigint unsigned AUTO_INCREMENT PRIMARY KEY, name varchar(255) NOT NULL, email varchar(255) NOT NULL, is_admin tinyint(1) NOT NULL DEFAULT '0',
  born_on date, settings json, created_at timestamp NULL, updated_at timestamp NULL, UNIQUE KEY users_email_unique (email)
) COLLATE utf8mb4_unicode_ci;
CREATE TABLE posts (
  id bigint unsigned AUTO_INCREMENT PRIMARY KEY, user_id bigint unsigned NOT NULL, title varchar(255) NOT NULL, body mediumtext,
  status enum('draft','review','live') NOT NULL DEFAULT 'draft', price decimal(8,2), rating tinyint unsigned, published_at datetime,
  created_at timestamp NULL, updated_at timestamp NULL, deleted_at timestamp NULL, FULLTEXT KEY posts_body_fulltext (body),
  CONSTRAINT posts_user_id_foreign FOREIGN KEY (user_id) REFERENCES users (id) ON DELETE CASCADE
) COLLATE utf8mb4_unicode_ci;
CREATE TABLE roles (id bigint unsigned AUTO_INCREMENT PRIMARY KEY, name varchar(50) NOT NULL) COLLATE utf8mb4_unicode_ci;
CREATE TABLE role_user (role_id bigint unsigned NOT NULL, user_id bigint unsigned NOT NULL, created_at timestamp NULL, updated_at timestamp NULL) COLLATE utf8mb4_unicode_ci;
CREATE TABLE comments (
  id char(26) PRIMARY KEY, commentable_type varchar(255) NOT NULL, commentable_id bigint unsigned NOT NULL, body text NOT NULL,
  KEY comments_commentable_type_commentable_id_index (commentable_type, commentable_id)
) COLLATE utf8mb4_unicode_ci;
CREATE TABLE tags (id char(36) PRIMARY KEY, name varchar(50) NOT NULL) COLLATE utf8mb4_unicode_ci;
CREATE TABLE taggables (
  tag_id char(36) NOT NULL, taggable_type varchar(255) NOT NULL, taggable_id bigint unsigned NOT NULL, PRIMARY KEY (tag_id, taggable_id, taggable_type),
  CONSTRAINT taggables_tag_id_foreign FOREIGN KEY (tag_id) REFERENCES tags (id)
) COLLATE utf8mb4_unicode_ci;
INSERT INTO migrations VALUES (1, '0001_01_01_000000_create_users_table', 1);
INSERT INTO users VALUES (1, 'First', 'First@example.com', 1, '1990-02-03', '{"ref": 1234567890123456789}', '2024-03-01 10:00:00', '2024-03-01 10:00:00'),
  (2, 'Second', 'second@example.com', 0, NULL, NULL, NULL, NULL);
INSERT INTO posts VALUES (1, 1, 'One', 'é😀', 'live', 12.50, 200, '2024-03-31 23:59:59', '2024-03-01 10:00:00', '2024-03-02 10:00:00', NULL),
  (2, 1, 'Two', NULL, 'review', NULL, NULL, NULL, '2024-03-01 11:00:00', '2024-03-01 11:00:00', '2024-04-01 00:00:00');
INSERT INTO roles VALUES (1, 'editor'), (2, 'owner');
INSERT INTO role_user VALUES (1, 1, '2024-03-01 10:00:00', '2024-03-01 10:00:00');
INSERT INTO comments VALUES ('01hqxm5z8e0000000000000001', 'App\\Models\\Post', 1, 'On a post'), ('01hqxm5z8e0000000000000002', 'App\\Models\\User', 1, 'On a user');
INSERT INTO tags VALUES ('018df9a0-0000-7000-8000-000000000001', 'news');
INSERT INTO taggables VALUES ('018df9a0-0000-7000-8000-000000000001', 'App\\Models\\Post', 1);
