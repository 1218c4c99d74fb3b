// Real nodes on loopback.

import { execFile } from "node:child_process";
import { randomInt } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { CLEAN_ENV, RINGDNS, startProcess } from "./support.js";

const PEER_PORT = 17653;

export class TestNode {
  /** Its own, so that its ports are free and stay the same when it restarts. */
  ip = `127.${randomInt(1, 255)}.${randomInt(256)}.${randomInt(1, 255)}`;
  dns = `${this.ip}:15300`;
  http = `${this.ip}:18053`;
  #data = mkdtempSync(join(tmpdir(), "ringdns-web-"));
  /** @type {ReturnType<typeof startProcess> | null} */
  #process = null;

  /** @param {string} name */
  constructor(name) {
    this.name = name;
  }

  /**
   * Nodes with different keys cannot hear each other, so a restart with another makes a split.
   * @param {{ seed?: TestNode, keyDigit?: string, flags?: string[] }} [options]
   */
  async start({ seed, keyDigit = "1", flags = [] } = {}) {
    await this.stop();
    const keyFile = join(this.#data, "shared.key");
    writeFileSync(keyFile, keyDigit.repeat(64), { mode: 0o600 });
    this.#process = startProcess([
      ...["serve", "--no-discovery", "--threads", "1", "--name", this.name, ...flags],
      ...["--data", this.#data, "--key-file", keyFile],
      ...["--dns", this.dns, "--http", this.http, "--peer", `${this.ip}:${PEER_PORT}`],
      ...(seed ? ["--join", `${seed.ip}:${PEER_PORT}`] : []),
    ]);
    await this.#process.prints(/is serving/);
  }

  async stop() {
    await this.#process?.stop();
    this.#process = null;
  }

  async discard() {
    await this.stop();
    rmSync(this.#data, { recursive: true });
  }

  /** Runs a client command, and gives what it printed. @param {string[]} args */
  async run(...args) {
    const { stdout } = await promisify(execFile)(RINGDNS, [...args, "--data", this.#data], {
      env: CLEAN_ENV,
    });
    return stdout.trim();
  }
}
