/** The records that one answer holds, in either order. */
export class Served {
  records = 0;
  lowOffset: number | undefined;
  highOffset: number | undefined;

  add(offset: number): void {
    this.records++;
    this.lowOffset = Math.min(this.lowOffset ?? offset, offset);
    this.highOffset = Math.max(this.highOffset ?? offset, offset);
  }
}
