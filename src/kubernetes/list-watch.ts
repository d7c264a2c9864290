import { Agent } from "node:https";
import { setTimeout as delay } from "node:timers/promises";
import { messageOf } from "../input/input-error.js";
import { isObject, objectAt, parseJson } from "../input/json.js";
import { readJsonItems } from "../input/json-items.js";
import { LIMITS } from "../input/limits.js";
import { linesOf } from "../input/lines.js";
import { decodeStream } from "../input/text.js";
import { ApiError, type KubernetesApi } from "./api.js";

const PAGE_ITEMS = 500;
const PAGE_TIMEOUT_MS = 60_000;
/** A quiet watch proves nothing, so the server is asked to end each one. One that outlasts this has gone silent. */
const WATCH_SECONDS = 30;
/** After a failure, so that we soon know ourselves to be up to date. */
const SHORT_WATCH_SECONDS = 2;
const GRACE_MS = 5000;
const FIRST_RETRY_MS = 200;
const SLOWEST_RETRY_MS = 5000;
const LONGEST_RETRY_AFTER_MS = 60_000;
const PATIENCE = 3;
/** The changes since our version are no longer kept. That is routine. */
const GONE = 410;
const TOO_MANY = 429;

/** A copy of all resources of one kind, of which it keeps what it needs. */
export interface Mirror {
  set(resource: unknown): void;
  delete(resource: unknown): void;
}

export interface Follower<Copy extends Mirror> {
  readonly empty: () => Copy;
  /** This copy was right a moment ago. It may be the one given before. */
  readonly onCurrent: (copy: Copy) => void;
  readonly onProblem: (message: string) => void;
}

/** Fills `copy` in pages, and returns the resource version that it then reflects. */
async function list(api: KubernetesApi, path: string, copy: Mirror, agent: Agent): Promise<string> {
  for (let next = ""; ; ) {
    const query = new URLSearchParams({ limit: String(PAGE_ITEMS), ...(next && { continue: next }) });
    const page = await api.request(`${path}?${query}`, { agent }, PAGE_TIMEOUT_MS, (response) =>
      readJsonItems(decodeStream(response, "the answer", LIMITS.ownersFile), "items", LIMITS.resource, (items) => {
        for (const item of items) copy.set(item);
      }),
    );
    const version = metadataText(page, "resourceVersion");
    if (!version || !Array.isArray(page?.items)) throw new Error("the Kubernetes API answered with no list");
    next = metadataText(page, "continue") ?? "";
    if (!next) return version;
  }
}

/** Lists, then watches until `signal`. A new list fills a new copy, so that nobody sees a half-filled one. */
export async function listAndWatch<Copy extends Mirror>(
  api: KubernetesApi,
  path: string,
  follower: Follower<Copy>,
  signal: AbortSignal,
): Promise<void> {
  const agent = new Agent({ keepAlive: true });
  signal.addEventListener("abort", () => agent.destroy());
  let place: Place<Copy> | undefined;
  let failures = 0;
  while (!signal.aborted) {
    try {
      if (!place) {
        const copy = follower.empty();
        place = { copy, version: await list(api, path, copy, agent) };
        follower.onCurrent(copy);
      }
      const seconds = failures > 0 ? SHORT_WATCH_SECONDS : WATCH_SECONDS;
      const started = performance.now();
      await watch(api, path, place, seconds, follower, agent);
      // A server that is shutting down ends a watch early, and that proves nothing.
      if (performance.now() - started < seconds * 900) throw new Error("the Kubernetes API ended a watch early");
      follower.onCurrent(place.copy);
      failures = 0;
    } catch (error) {
      if (signal.aborted) return;
      const status = error instanceof ApiError ? error.status : undefined;
      if (status !== GONE) follower.onProblem(messageOf(error));
      // A server that keeps refusing may not know our version at all, as after its etcd was restored.
      if (status === GONE || (status !== undefined && status !== TOO_MANY && failures >= PATIENCE)) place = undefined;
      const backoff = Math.min(FIRST_RETRY_MS * 2 ** failures++, SLOWEST_RETRY_MS) * (0.5 + Math.random() / 2);
      const asked = error instanceof ApiError ? Math.min(error.retryAfter, LONGEST_RETRY_AFTER_MS) : 0;
      await delay(Math.max(backoff, asked), undefined, { ref: false });
    }
  }
}

interface Place<Copy> {
  readonly copy: Copy;
  version: string;
}

function watch<Copy extends Mirror>(
  api: KubernetesApi,
  path: string,
  place: Place<Copy>,
  seconds: number,
  follower: Follower<Copy>,
  agent: Agent,
): Promise<void> {
  const query = new URLSearchParams({
    watch: "true",
    resourceVersion: place.version,
    allowWatchBookmarks: "true",
    timeoutSeconds: String(seconds),
  });
  return api.request(`${path}?${query}`, { agent }, seconds * 1000 + GRACE_MS, async (response) => {
    for await (const line of linesOf(response, LIMITS.resource)) {
      const { type, object } = objectAt(parseJson(line ?? ""));
      if (type === "ERROR") throw new ApiError(isObject(object) ? Number(object.code) : 0, object);
      const version = metadataText(object, "resourceVersion");
      // To pass over an event would be to keep a deleted VM for good.
      if (!version) throw new Error("the Kubernetes API sent an event that cannot be read");
      if (type === "DELETED") place.copy.delete(object);
      else if (type !== "BOOKMARK") place.copy.set(object);
      place.version = version;
      follower.onCurrent(place.copy);
    }
  });
}

function metadataText(resource: unknown, key: string): string | undefined {
  const value = objectAt(resource, "metadata")[key];
  return typeof value === "string" ? value : undefined;
}
