import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { stringify } from "yaml";
import { parseJson } from "../../src/config/layers/json.js";
import { decode } from "../../src/config/layers/text.js";
import { parseYaml } from "../../src/config/layers/yaml.js";
import { Problems } from "../../src/config/problems.js";
import { toValue } from "../../src/config/tree.js";
import { load, report, reportOf, settingsOf, yamlHead } from "./load.js";

const entry = {
  JobName: "Café – €5",
  Schedule: "0 0 9 ? * MON",
  TimeZoneId: "W. Europe Standard Time",
  Enabled: false,
};
const texts = {
  "appsettings.json": JSON.stringify(report(entry)["appsettings.json"], null, 2),
  "appsettings.yaml": stringify(report(entry)["appsettings.json"]),
  ".env": Object.entries({ ...entry, Namespace: "Tests" })
    .map(([key, value]) => `export JobScheduler__Jobs__Report__${key}="${value}"\n`)
    .join(""),
};
const forms = {
  "a byte-order mark": (text) => `\uFEFF${text}`,
  "UTF-16": (text) => Buffer.from(`\uFEFF${text}`, "utf16le"),
  "UTF-16 with no mark": (text) => Buffer.from(text, "utf16le"),
  "big-endian UTF-16": (text) => Buffer.from(`\uFEFF${text}`, "utf16le").swap16(),
  "Windows-1252": (text) => Buffer.from(text.replace("–", "\x96").replace("€", "\x80"), "latin1"),
  CRLF: (text) => text.replaceAll("\n", "\r\n"),
  "non-breaking spaces": (text) =>
    text
      .replaceAll(" ", "\u00a0")
      .replace(/Café.–.€5/, entry.JobName)
      .replace(/0.0.9.\?.\*.MON/, entry.Schedule),
  "keys in another case": (text) => text.replace(/JobScheduler|Jobs|JobName|Enabled/g, (key) => key.toUpperCase()),
  "padded values": (text) => text.replace(/"?false"?/, '" False "').replace(/"?(W\..*Time)"?/, '" $1 "'),
};

describe.each(Object.entries(texts))("%s", (name, text) => {
  test.each(Object.entries(forms))("reads the same with %s", async (_, save) => {
    expect(await reportOf({ [name]: save(text) })).toMatchObject(entry);
  });
});

test("a line in Windows-1252 does not garble the UTF-8 around it", async () => {
  const bytes = Buffer.concat([Buffer.from(texts["appsettings.yaml"]), Buffer.from("# Zo\xeb\n", "latin1")]);
  expect(await reportOf({ "appsettings.yaml": bytes })).toMatchObject(entry);
});

test.each([
  ["padded lines", (text) => text.replaceAll("\n", "  \n")],
  ["folded lines", (text) => text.replace("DATE:2027", "DATE:\n 20\n\t27")],
  ["blank lines", (text) => text.replaceAll("\n", "\n\n")],
  ["UTF-16", forms["UTF-16"]],
  ["CRLF", forms.CRLF],
])("an iCalendar file reads the same with %s", async (_, save) => {
  const ics = "BEGIN:VCALENDAR\nBEGIN:VEVENT\nDTSTART;VALUE=DATE:20270102\nEND:VEVENT\nEND:VCALENDAR\n";
  const files = report({ Schedule: "@daily", Calendar: "Off" }, { Calendars: { Off: { Ics: "off.ics" } } });
  const [{ timing }] = (await load({ ...files, "off.ics": save(ics) })).plan.jobs.get("report").triggers;
  const { position, anchor } = timing.begin(Date.parse("2027-01-01T12:00Z"), false);
  expect(timing.next(position, anchor)).toBe(Date.parse("2027-01-03T00:00Z"));
});

test("JSON may hold comments and trailing commas", async () => {
  const text = `// a "quote\n{ "JobScheduler": { /* } */ "Jobs": { "Report": { "JobName": "http://a", "Namespace": 1.10, "Schedule": "*/5 * * * *", }, }, }, }`;
  expect(await reportOf({ "appsettings.json": text })).toMatchObject({
    JobName: "http://a",
    Namespace: "1.10",
    Schedule: "*/5 * * * *",
  });
});

test.each(["no", "Off", "0", '"False"', "FALSE"])("%s is false in YAML", async (word) => {
  expect(
    (await reportOf({ "appsettings.yml": `${yamlHead}    Report: { Schedule: 1h, Enabled: ${word} }` })).Enabled,
  ).toBe(false);
});

test("YAML anchors and merge keys share settings, and an override reaches only its own job", async () => {
  const text = `base: &base { Type: Report, Schedule: 1h, Data: { n: 1 } }\n${yamlHead}    A: *base\n    B: { schedule: 2h, <<: [*base] }\n`;
  const { Jobs } = await settingsOf({ "appsettings.yaml": text }, { env: { JobScheduler__Jobs__A__Data__n: "2" } });
  expect(Jobs).toMatchObject({ A: { Schedule: "1h", Data: { n: 2 } }, B: { Schedule: "2h", Data: { n: 1 } } });
});

test(".env takes colons in a name", async () => {
  expect((await reportOf({ ...report(), ".env": "JobScheduler:Jobs:Report:Schedule = 2h # why\n" })).Schedule).toBe(
    "2h",
  );
});

describe("properties", () => {
  const runs = { seed: 4, numRuns: 200 };
  const { tree } = fc.letrec((again) => ({
    value: fc.oneof(
      { maxDepth: 3 },
      fc.string(),
      fc.integer(),
      fc.boolean(),
      fc.constant(null),
      fc.array(again("value"), { maxLength: 3 }),
      again("tree"),
    ),
    tree: fc.dictionary(fc.stringMatching(/^[a-z_][a-z. _]{0,6}$/), again("value"), {
      maxKeys: 4,
      noNullPrototype: true,
    }),
  }));

  test.each([
    ["JSON", parseJson, JSON.stringify],
    ["YAML", parseYaml, stringify],
  ])("what is written as %s is read back", (_, parse, print) => {
    fc.assert(
      fc.property(tree, (value) => void expect(toValue(parse("f", print(value), new Problems()))).toEqual(value)),
      runs,
    );
  });

  test.each([
    ["JSON", parseJson, texts["appsettings.json"]],
    ["YAML", parseYaml, texts["appsettings.yaml"]],
  ])("damaged %s gives a value or a problem with its line", (_, parse, text) => {
    const damage = fc.property(fc.nat(text.length), fc.nat(5), fc.uint8Array({ maxLength: 4 }), (at, length, bytes) => {
      const problems = new Problems();
      const damaged = Buffer.concat([Buffer.from(text.slice(0, at)), bytes, Buffer.from(text.slice(at + length))]);
      expect(parse("f", decode(damaged), problems) ?? problems.all[0].place.match(/^f:\d+:\d+$/)).toBeTruthy();
    });
    fc.assert(damage, runs);
  });
});
