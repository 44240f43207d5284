CREATE TABLE `note_ids` (
	`id` blob NOT NULL,
	`block` integer NOT NULL,
	PRIMARY KEY(`id`, `block`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TABLE `removed_trees` (
	`tree` text PRIMARY KEY NOT NULL,
	`block` integer NOT NULL
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TABLE `__new_commits` (
	`first` integer PRIMARY KEY NOT NULL,
	`last` integer NOT NULL,
	`floor` integer NOT NULL,
	`version` integer DEFAULT 0 NOT NULL,
	`oldest_version` integer DEFAULT 0 NOT NULL,
	`layout` text DEFAULT '' NOT NULL,
	`edge` blob NOT NULL
);
--> statement-breakpoint
INSERT INTO `__new_commits` (`first`, `last`, `floor`, `edge`) SELECT `first`, `last`, `floor`, `edge` FROM `commits`;
--> statement-breakpoint
DROP TABLE `commits`;
--> statement-breakpoint
ALTER TABLE `__new_commits` RENAME TO `commits`;
