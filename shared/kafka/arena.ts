const ARENA_BYTES = 4 * 1024 * 1024;

/** The process keeps one. Whoever finds it taken gets ordinary buffers. */
let spare: Buffer | undefined;

/**
 * Reusable memory for responses of which only a little is copied out. New buffers would cost page faults, and a full
 * collection for every 64 MB.
 */
export class Arena {
  #memory: Buffer | undefined = spare;
  #used = 0;

  constructor() {
    spare = undefined;
  }

  allocate(size: number): Buffer {
    if (!this.#memory || this.#used + size > ARENA_BYTES) return Buffer.allocUnsafe(size);
    this.#used += size;
    return this.#memory.subarray(this.#used - size, this.#used);
  }

  /** Call it only once nothing reads or writes the buffers any more. It need not be called. */
  release(): void {
    spare = this.#memory ?? spare ?? Buffer.allocUnsafeSlow(ARENA_BYTES);
    this.#memory = undefined;
  }
}
