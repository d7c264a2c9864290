// With `--import`, stands in for DNS: HOSTS is JSON that gives each name its one address.
import dns from "node:dns";
import { isIP } from "node:net";
import { promisify } from "node:util";

const hosts = JSON.parse(process.env.HOSTS);
dns.promises.lookup = (name, options) => promisify(dns.lookup)(name, options);
dns.lookup = (name, options, done = options) => {
  const address = isIP(name) ? name : hosts[name];
  const family = isIP(address ?? "");
  process.nextTick(() => {
    if (!family || (options.family && options.family !== family)) done(new Error(`getaddrinfo ENOTFOUND ${name}`));
    else if (options.all) done(null, [{ address, family }]);
    else done(null, address, family);
  });
};
