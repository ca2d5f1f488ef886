import { Job, type JobContext } from "jobhost";

interface ReportData {
  Region: string;
}

@Job("Report")
export class ReportJob {
  execute(context: JobContext<ReportData>): void {
    context.result = `Sales in the ${context.data.Region}`;
  }
}
