interface Closable {
  close(): Promise<void>;
}

/** Closes what was opened, last first. Node 22 has no `AsyncDisposableStack`. */
export class Cleanup {
  readonly #open: Closable[] = [];

  add<T extends Closable>(resource: T): T {
    this.#open.push(resource);
    return resource;
  }

  async close(): Promise<void> {
    for (const resource of this.#open.splice(0).reverse()) await resource.close();
  }
}
