CREATE TABLE users (
  id INTEGER PRIMARY KEY, name TEXT COLLATE NOCASE NOT NULL, anything, short VARCHAR(2), counted INTEGER, seconds TIMESTAMP, iso DATETIME, spelled DATETIME, day DATE,
  price DECIMAL(6,2), flag BOOLEAN, twice INT GENERATED ALWAYS AS (id * 2) VIRTUAL
);
CREATE INDEX users_lower ON users (lower(name)) WHERE flag;
CREATE TABLE pairs (b TEXT, a INT REFERENCES gone (id), PRIMARY KEY (a, b)) WITHOUT ROWID;
CREATE TABLE dates (at TEXT, updatedAt DATETIME, createdAt DATETIME);
CREATE VIRTUAL TABLE search USING fts5(body);
CREATE VIEW names AS SELECT name, seconds FROM users;
CREATE TRIGGER log_users AFTER DELETE ON users BEGIN INSERT INTO dates (at) VALUES ('gone'); END;
INSERT INTO users VALUES (1, 'First', 5, 'too long', 'many', 1709287200, '2024-03-01T10:00:00.000Z', '2024-03-01T12:00:00+02:00', '2024-03-01 10:30:00', 1.234, 2),
  (5000000000, 'Second', 'text', 'ok', 3, 1709373600, '2024-03-01T10:00:00.250Z', 1709287201, '2024-03-02', 2, 0);
