import { Redis } from "iovalkey";
import { messageOf } from "../input/input-error.js";
import { loggableUrl } from "../net/http.js";

const TIMEOUT_MS = 2000;

/** A connection to Valkey or Redis that reconnects by itself and fails a command quickly while it is down. */
export class Valkey {
  /** The server's address, without credentials. */
  readonly name: string;
  readonly #client: Redis;
  #connectionProblem: string | undefined;

  constructor(url: string) {
    this.name = loggableUrl(new URL(url));
    this.#client = new Redis(url, {
      connectTimeout: TIMEOUT_MS,
      commandTimeout: TIMEOUT_MS,
      // Drops a connection whose other end has silently gone.
      socketTimeout: TIMEOUT_MS,
      maxRetriesPerRequest: 1,
      retryStrategy: () => 200,
      // After a failover the old primary is read-only.
      reconnectOnError: ({ message }) => message.startsWith("READONLY"),
    });
    // Only messages are kept: the library's errors carry their command, which for AUTH holds the password.
    this.#client.on("error", (error) => {
      this.#connectionProblem = messageOf(error);
    });
    this.#client.on("ready", () => {
      this.#connectionProblem = undefined;
    });
  }

  async run<Result>(command: (client: Redis) => Promise<Result>): Promise<Result> {
    try {
      return await command(this.#client);
    } catch (error) {
      throw new Error(`${this.name}: ${this.#connectionProblem ?? messageOf(error)}`);
    }
  }
}
