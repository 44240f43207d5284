// The definitions of the look-up routes, for programs outside the Worker. Importing them loads none of its runtime.

export { ROUTES } from "./routes.ts";
export * from "./shapes.ts";
