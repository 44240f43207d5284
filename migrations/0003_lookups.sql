CREATE TABLE `payments` (
	`target` blob NOT NULL,
	`pos` integer NOT NULL,
	`note_id` blob NOT NULL,
	`transaction_id` blob NOT NULL,
	PRIMARY KEY(`target`, `pos`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TABLE `spends` (
	`note_id` blob NOT NULL,
	`is_erased` integer NOT NULL,
	`block` integer NOT NULL,
	`account` blob NOT NULL,
	`transaction_id` blob NOT NULL,
	PRIMARY KEY(`note_id`, `is_erased`, `block`)
) WITHOUT ROWID;
--> statement-breakpoint
CREATE TABLE `transaction_ids` (
	`id` blob NOT NULL,
	`block` integer NOT NULL,
	`account` blob NOT NULL,
	PRIMARY KEY(`id`, `block`)
) WITHOUT ROWID;
