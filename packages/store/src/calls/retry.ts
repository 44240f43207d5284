/** Bindings throw plain errors, and most of their failures pass. A subclass is a verdict or a fault of ours. */
export const isStorageFailure = (error: unknown): error is Error =>
  error instanceof Error && error.constructor === Error;

/**
 * Runs a storage call that is safe to repeat, up to `attempts` times. The wait before each repeat doubles from
 * `firstDelayMs`, and is spread by half either way so that callers who failed together do not return together.
 * A StoreError is an answer, not a failure, and is thrown at once.
 */
export async function retrying<T>(call: () => Promise<T>, attempts = 4, firstDelayMs = 50): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await call();
    } catch (error) {
      if (attempt >= attempts || !isStorageFailure(error)) throw error;
    }
    await new Promise((resolve) => setTimeout(resolve, firstDelayMs * 2 ** (attempt - 1) * (0.5 + Math.random())));
  }
}
