/** What the signals have asked of `serve` so far. One that comes while the gateway starts is acted on once it has. */
export class Signals {
  /** `drain` may later become `end` or `keep`. */
  stop: 'drain' | 'end' | 'keep' | undefined;
  onChange: () => void = () => undefined;
  #isReloadDue = false;

  constructor() {
    const on = (signal: NodeJS.Signals, note: () => void): void =>
      void process.on(signal, () => {
        note();
        this.onChange();
      });
    on('SIGHUP', () => (this.#isReloadDue = true));
    on('SIGTERM', () => this.#stopBy(this.stop === undefined ? 'drain' : 'end'));
    on('SIGINT', () => this.#stopBy('end'));
    on('SIGUSR2', () => this.#stopBy('keep'));
  }

  /** Whether a reload has been asked for since this was last called. */
  takeReload(): boolean {
    const isDue = this.#isReloadDue;
    this.#isReloadDue = false;
    return isDue;
  }

  #stopBy(way: 'drain' | 'end' | 'keep'): void {
    if (this.stop === undefined || this.stop === 'drain') this.stop = way;
  }
}
