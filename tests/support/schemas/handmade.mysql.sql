SET sql_mode = '';
CREATE TABLE users (
  ID bigint(20) unsigned AUTO_INCREMENT PRIMARY KEY, name varchar(60) NOT NULL DEFAULT '', registered datetime NOT NULL DEFAULT '0000-00-00 00:00:00', due date NOT NULL DEFAULT '0000-00-00',
  enabled bit(1) NOT NULL DEFAULT b'1', mask bit(8), token binary(16), state tinyint(1), huge bigint unsigned, code int(5) unsigned zerofill, ratio float, exact double, born year,
  flags set('a','b','c'), spent time, seen datetime(6), note text CHARACTER SET latin1 COMMENT 'It''s "odd"',
  changed timestamp NOT NULL DEFAULT CURRENT_TIMESTAMP, KEY by_note (note(10)), KEY by_seen (seen DESC)
) DEFAULT CHARSET utf8mb3;
CREATE TABLE `lines` (
  position int NOT NULL, order_no int NOT NULL, serial int NOT NULL AUTO_INCREMENT UNIQUE, price decimal(6,2), amount smallint, total decimal(10,2) AS (price * amount) STORED,
  half decimal(10,3) AS (price / 2) VIRTUAL, PRIMARY KEY (order_no, position), CONSTRAINT amount_is_positive CHECK (amount > 0)
);
CREATE TABLE readings (id int NOT NULL, day date NOT NULL, PRIMARY KEY (id, day)) PARTITION BY RANGE (year(day)) (PARTITION old VALUES LESS THAN (2020), PARTITION new VALUES LESS THAN MAXVALUE);
CREATE TABLE functions (id int AUTO_INCREMENT PRIMARY KEY, user_id int unsigned NOT NULL);
CREATE TABLE logs (line varchar(20)) ENGINE MyISAM;
CREATE VIEW order_totals AS SELECT order_no, sum(total) AS total FROM `lines` GROUP BY order_no;
CREATE VIEW big_orders AS SELECT order_no FROM order_totals WHERE total > 1;
CREATE TRIGGER log_lines AFTER DELETE ON `lines` FOR EACH ROW INSERT INTO logs VALUES ('gone');
INSERT INTO users VALUES (1, 'First', '2024-03-01 10:00:00', '2024-03-01', 1, 200, X'000102030405060708090a0b0c0d0e0f', 2, 18446744073709551615, 42, 0.1, 0.1, 1999, 'a,c', '100:00:00', '2024-03-01 10:00:00.123456', 'é', '2024-03-01 10:00:00');
INSERT INTO users (name, enabled) VALUES ('Second', 0);
INSERT INTO `lines` (position, order_no, price, amount) VALUES (1, 7, 2.50, 2);
INSERT INTO readings VALUES (1, '2024-03-01');
INSERT INTO logs VALUES ('made');
