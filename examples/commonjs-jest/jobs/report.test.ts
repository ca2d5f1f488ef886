import { createHost } from "jobhost";
import { testHost } from "jobhost/testing";
import { ReportJob } from "./report";

test("the report runs on weekdays", async () => {
  const Report = { JobName: "Report", Namespace: "Sales", Schedule: "0 9 * * MON-FRI", Data: { Region: "North" } };
  const host = await testHost({ now: "2027-03-05", jobs: [ReportJob], settings: { Jobs: { Report } } });
  await host.advance("4 days");
  expect(host.runs("Report").map((run) => [run.scheduledAt.getUTCDate(), run.result])).toEqual([
    [5, "Sales in the North"],
    [8, "Sales in the North"],
  ]);
  await host.stop();
});

test("the settings file is valid", async () => {
  expect(await createHost({ jobs: [ReportJob] }).reload()).toEqual({ ok: true, problems: [] });
});
