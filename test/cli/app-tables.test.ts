import { expect, test } from "vitest";
import { appsTable } from "../../cli/farm/app-tables.ts";

test.for([
  ["fd00::7", "[fd00::7]:31000"],
  ["10.0.0.7", "10.0.0.7:31000"],
])("an app on %s is listed at an address that can be pasted into a URL", ([host, address]) => {
  const app = { name: "site", tasks: [{ state: "running", host, ports: [31000] }] };
  expect(appsTable([app]).split(/\s+/)).toContain(address);
});
