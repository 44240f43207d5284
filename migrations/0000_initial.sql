CREATE TABLE `chain` (
	`genesis` text PRIMARY KEY NOT NULL
);
--> statement-breakpoint
CREATE TABLE `codes` (
	`commitment` blob PRIMARY KEY NOT NULL,
	`code` blob NOT NULL
);
--> statement-breakpoint
CREATE TABLE `commits` (
	`first` integer PRIMARY KEY NOT NULL,
	`last` integer NOT NULL,
	`floor` integer NOT NULL,
	`edge` blob NOT NULL
);
--> statement-breakpoint
CREATE TABLE `expiry` (
	`block` integer NOT NULL,
	`part` integer NOT NULL,
	`versions` text NOT NULL,
	PRIMARY KEY(`block`, `part`)
);
--> statement-breakpoint
CREATE TABLE `handovers` (
	`block` integer PRIMARY KEY NOT NULL
);
--> statement-breakpoint
CREATE TABLE `note_blocks` (
	`block` integer PRIMARY KEY NOT NULL,
	`anchor` blob NOT NULL
);
--> statement-breakpoint
CREATE TABLE `note_bodies` (
	`id` blob NOT NULL,
	`pos` integer NOT NULL,
	`tag` integer NOT NULL,
	`body` blob,
	`offset` integer,
	`length` integer NOT NULL,
	PRIMARY KEY(`id`, `pos`)
);
--> statement-breakpoint
CREATE TABLE `note_headers` (
	`pos` integer PRIMARY KEY NOT NULL,
	`headers` blob NOT NULL
);
--> statement-breakpoint
CREATE TABLE `notes` (
	`key` integer NOT NULL,
	`pos` integer NOT NULL,
	`record` blob NOT NULL,
	PRIMARY KEY(`key`, `pos`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TABLE `nullifiers` (
	`key` integer NOT NULL,
	`pos` integer NOT NULL,
	`record` blob NOT NULL,
	PRIMARY KEY(`key`, `pos`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TABLE `public_nullifiers` (
	`nullifier` blob PRIMARY KEY NOT NULL,
	`note_id` blob NOT NULL
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TABLE `scripts` (
	`root` blob PRIMARY KEY NOT NULL,
	`block` integer NOT NULL,
	`script` blob NOT NULL
);
--> statement-breakpoint
CREATE TABLE `state` (
	`key` text NOT NULL,
	`block` integer NOT NULL,
	`value` blob NOT NULL,
	`write_key` text,
	`write_pos` integer,
	`spine` blob,
	PRIMARY KEY(`key`, `block`)
);
--> statement-breakpoint
CREATE TABLE `transactions` (
	`key` text NOT NULL,
	`pos` integer NOT NULL,
	`record` blob NOT NULL,
	PRIMARY KEY(`key`, `pos`)
);
--> statement-breakpoint
CREATE TABLE `writes` (
	`key` text NOT NULL,
	`pos` integer NOT NULL,
	`record` blob NOT NULL,
	PRIMARY KEY(`key`, `pos`)
) WITHOUT ROWID;
