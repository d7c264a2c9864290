import * as z from "zod";
import { isVmPattern, VM_PATTERN_ADVICE } from "../decision/plain.js";
import { rateLimit, section, text, vmId } from "./fields.js";

// A pattern that can match nothing is a mistake, which would show only as denied calls.
const vmPatterns = z.array(vmId.refine(isVmPattern, `can match no VM. ${VM_PATTERN_ADVICE}`));
const namespacePattern = text.regex(/^[a-z0-9*-]*$/, 'can match no namespace. Use a to z, digits, "-" and "*".');
const providerPattern = text.regex(
  /^(?=.*[/*])[a-z0-9*-]+(\/[a-z0-9.*-]+)?$/,
  "can match no Provider. Write namespace/name, as in vms/vsphere-dev.",
);

export const tenantSchema = section({
  name: text,
  description: z.string().optional(),
  allowedScopes: z.array(text),
  providers: z.array(providerPattern).optional(),
  vms: section({
    namespaces: z.array(namespacePattern).default([]),
    ids: vmPatterns.default([]),
    newNames: vmPatterns.default([]),
  }).optional(),
  rateLimit: rateLimit.optional(),
});

const NO_TENANTS = 'lists no tenant. List at least one, or write "tenants: any" to set no ceiling.';
export const tenants = <Item extends z.ZodType>(item: Item) =>
  z.union([z.literal("any"), z.array(item).min(1, NO_TENANTS)], { error: NO_TENANTS });

/** What the configuration gives a caller, in place of claims. */
export const entitlement = {
  tenant: text.optional(),
  provider: text.optional(),
  scopes: z.array(text),
  vms: vmPatterns.optional(),
};
