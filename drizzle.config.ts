import { defineConfig } from "drizzle-kit";

export default defineConfig({ dialect: "sqlite", schema: "packages/store/src/format/schema.ts", out: "migrations" });
