CREATE EXTENSION citext;
CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad');
CREATE TABLE schema_migrations (version varchar PRIMARY KEY);
CREATE TABLE ar_internal_metadata (key varchar PRIMARY KEY, value varchar, created_at timestamp(6) NOT NULL, updated_at timestamp(6) NOT NULL);
CREATE TABLE users (
  id bigserial PRIMARY KEY, name varchar NOT NULL, email citext NOT NULL, mood mood DEFAULT 'fine' NOT NULL, moods mood[], labels varchar[] DEFAULT '{}', last_ip inet,
  prefs jsonb DEFAULT '{}' NOT NULL, balance numeric, trial interval, created_at timestamp(6) NOT NULL, updated_at timestamp(6) NOT NULL,
  CONSTRAINT name_is_given CHECK (length(name) > 0)
);
CREATE UNIQUE INDEX index_users_on_lower_name ON users (lower(name));
CREATE INDEX index_users_on_labels ON users USING gin (labels);
CREATE TABLE articles (
  id uuid DEFAULT gen_random_uuid() PRIMARY KEY, user_id bigint NOT NULL CONSTRAINT fk_rails_3d31dad1cc REFERENCES users, title text, words integer[], ends_at timestamp(6), opens time,
  title_length integer GENERATED ALWAYS AS (length(title)) STORED, created_at timestamp(6) NOT NULL, updated_at timestamp(6) NOT NULL
);
CREATE INDEX index_articles_recent ON articles (user_id, created_at DESC) WHERE title IS NOT NULL;
CREATE TABLE pictures (id bigserial PRIMARY KEY, imageable_type varchar, imageable_id bigint, data bytea);
CREATE TABLE teams (id bigserial PRIMARY KEY, name varchar);
CREATE TABLE teams_users (team_id bigint NOT NULL, user_id bigint NOT NULL);
INSERT INTO schema_migrations VALUES ('20240301100000');
INSERT INTO users VALUES (DEFAULT, 'First', 'First@example.com', 'glad', '{sad,glad}', '{a,"b c",NULL}', '10.0.0.1', '{"ref": 1234567890123456789}', 1.23456, '3 days', '2024-03-01 10:00:00.123456', '2024-03-01 10:00:00.123456'),
  (DEFAULT, 'Second', 'second@example.com', DEFAULT, NULL, DEFAULT, NULL, DEFAULT, NULL, NULL, '2024-03-01 10:00:00.123457', '2024-03-01 10:00:00');
INSERT INTO articles VALUES (DEFAULT, 1, 'One', '{{1,2},{3,4}}', 'infinity', '09:30:00.000001', DEFAULT, '2024-03-01 10:00:00.000001', '2024-03-01 10:00:00.000001');
INSERT INTO pictures VALUES (DEFAULT, 'User', 1, '\x00ff');
INSERT INTO teams VALUES (DEFAULT, 'Red');
INSERT INTO teams_users VALUES (1, 2);
