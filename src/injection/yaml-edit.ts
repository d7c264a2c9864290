import { type Document, isCollection, isMap, isScalar, isSeq, parseDocument, stringify, visit } from "yaml";
import { InputError } from "../input/input-error.js";
import type { Addition } from "./injection.js";

/** Kubernetes reads YAML 1.1, in which `no` is false and `0400` is octal. */
export const KUBERNETES_YAML = { version: "1.1", prettyErrors: false } as const;

export function toYaml(value: unknown): string {
  return stringify(value, { ...KUBERNETES_YAML, compat: "core", lineWidth: 0, aliasDuplicateObjects: false });
}

/** One document's text with the additions made, and its comments and the spelling of its values kept. */
export function withAdditions(text: string, additions: readonly Addition[]): string {
  const document = parseAsWritten(text);
  // An anchor on the pod's labels is often the selector too, which must not change with them.
  visit(document, { Alias: (_, alias) => withoutAnchors(alias.resolve(document)?.clone()) });

  for (const { path, value } of additions) {
    const parents = path.map((_, depth) => document.getIn(path.slice(0, depth), true));
    if (parents.some((node) => isMap(node) && node.has("<<")) || !parents.every(isCollection)) {
      throw new InputError(`${path.join(".")} lies under a merge key (<<). Write that part out in full.`);
    }
    // Block text cannot go inside brackets.
    for (const parent of parents) parent.flow = false;
    const parent = parents.at(-1);
    const node = parseAsWritten(toYaml(value)).contents;
    if (isSeq(parent)) parent.add(node);
    else parent?.set(document.createNode(path.at(-1)), node);
  }
  return document.toString({ lineWidth: 0 });
}

/** With this schema every scalar is just its text, so none is respelt on the way out. */
function parseAsWritten(text: string): Document {
  const document = parseDocument(text, { schema: "failsafe" });
  // An empty value is null to Kubernetes, and would come out as "".
  visit(document, {
    Scalar: (_, scalar) => {
      if (scalar.type === "PLAIN" && !scalar.value) scalar.value = "null";
    },
  });
  return document;
}

function withoutAnchors(copy: unknown): ReturnType<Document["createNode"]> | undefined {
  if (!isScalar(copy) && !isMap(copy) && !isSeq(copy)) return undefined;
  visit(copy, {
    Value: (_, node) => {
      node.anchor = undefined;
    },
  });
  return copy;
}
