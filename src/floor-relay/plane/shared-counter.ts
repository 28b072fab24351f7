/** A number that one thread raises and any thread reads. To share it, give another thread its `cell`. */
export class SharedCounter {
  constructor(readonly cell: Float64Array = new Float64Array(new SharedArrayBuffer(8))) {}

  get value(): number {
    return this.cell[0] ?? 0;
  }

  add(amount: number): void {
    this.cell[0] = this.value + amount;
  }
}
