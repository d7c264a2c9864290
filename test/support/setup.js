import { afterAll, beforeEach } from "vitest";
import { cleanUp, cleanUpMark } from "./cleanup.js";

beforeEach(({ onTestFinished }) => {
  const mark = cleanUpMark();
  onTestFinished(() => cleanUp(mark));
});
afterAll(() => cleanUp());
