import type {
  Abortable,
  AppendOptions,
  DescribeOptions,
  Log,
  LogState,
  Page,
  RawRecord,
  ReadOptions,
  StoredRecord,
  Ticket,
} from "./log.ts";

/**
 * Delegates every call. Subclasses override the ones that they change. `readAt` would bypass a subclass's `read`, so
 * each has to offer that itself.
 */
export class LogWrapper implements Log {
  readonly topic: string;
  protected readonly log: Log;

  constructor(log: Log) {
    this.topic = log.topic;
    this.log = log;
  }

  get id(): string | undefined {
    return this.log.id;
  }

  ticket(options?: Abortable): Promise<Ticket> {
    return this.log.ticket(options);
  }

  whenWritable(bytes: number, options?: Abortable): Promise<void> | undefined {
    return this.log.whenWritable?.(bytes, options);
  }

  append(ticket: Ticket, records: readonly RawRecord[], options?: AppendOptions): Promise<number> {
    return this.log.append(ticket, records, options);
  }

  read(from: number, options?: ReadOptions): Promise<Page<StoredRecord>> {
    return this.log.read(from, options);
  }

  describe(options?: DescribeOptions): Promise<LogState> {
    return this.log.describe(options);
  }

  offsetAt(timestamp: number, options?: Abortable): Promise<number> {
    return this.log.offsetAt(timestamp, options);
  }

  trim(before: number, options?: Abortable): Promise<void> {
    return this.log.trim(before, options);
  }

  close(): Promise<void> {
    return this.log.close();
  }
}
