import type { Media } from '../peer/media.js';
import type { Party } from '../peer/party.js';
import type { SipRecord } from '../peer/sip-record.js';
import type { MediaOptions } from './call-request.js';
import type { Issuer } from './issuer.js';

export interface ClientBehaviour {
  /** What it publishes, and how it takes a call that does not say. */
  answerMode: 'automatic' | 'manual';
  /** The Reason Code with which it acknowledges Connect. With `never`, Disconnect too goes unanswered. */
  acknowledge: number | 'never';
  floorAck: boolean;
  releaseOnRevoke: boolean;
  /** What it accepts when it is called on demand. */
  media: MediaOptions;
}

/** A simulated client as its calls, sessions and subscriptions see it. Each of those adds the list that it is kept in. */
export interface Device extends Party {
  readonly id: string;
  readonly sipId: string;
  readonly clientId: string;
  readonly ssrc: number;
  readonly issuer: Issuer;
  readonly behaviour: ClientBehaviour;
  readonly keyUpload: Buffer | undefined;
  contact(tags: string): string;
  openMedia(options: MediaOptions): Promise<Media>;
  answersAtOnce(invite: SipRecord): boolean;
}
