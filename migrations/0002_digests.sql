CREATE TABLE `digests` (
	`block` integer PRIMARY KEY NOT NULL,
	`digest` blob NOT NULL
);
