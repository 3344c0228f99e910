/** What a built-in provider offers the engine beyond the public contract. */
import type { AudioProvider, OutputPort, Port } from "./provider.ts";

/** The one place where a thread sleeps until its devices, or any handle that it watches, have news. */
export interface Waiter extends Disposable {
  /** Sends what was written, and takes in what has come or comes within `timeout` milliseconds. */
  wait(timeout: number): void;
  /** Has `wait` call `ready` while the handle can be read, until the result is called. */
  watch(handle: number, ready: () => void): () => void;
}

export interface HostPort extends Port {
  /** How the system told that the device is gone, for the error's message. */
  readonly problem?: string;
}

/** A queue of which the device leaves unplayed what is less than a period. */
export interface PaddedPort extends OutputPort {
  /** Adds enough silence for all that is queued to be played. `queuedFrames` leaves it out. */
  pad(): void;
}

export interface Host extends AudioProvider {
  /** Loads its library. Throws `library-missing` or `permission-denied`. */
  describe(): { version: string; path: string };
  /** Whether it should be the default here, given that its library loads. */
  answers?(): Promise<boolean>;
  /** Called before a Worker starts, to see that its devices stop before the process ends. */
  guardExit?(): Promise<void>;
  /** Where a host has this, its ports only move during a `wait`, and the engine can block. */
  waiter?(): Waiter;
}

const hosts = new WeakSet<AudioProvider>();

/** Marks a provider as one of ours. One of the user's may well have the same name and members. */
export function builtIn(host: Host): Host {
  hosts.add(host);
  return host;
}

export function isBuiltIn(provider: AudioProvider): provider is Host {
  return hosts.has(provider);
}
