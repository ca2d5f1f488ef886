JobScheduler:
  Jobs:
    Report: { JobName: Report, Namespace: Sales, Schedule: "0 9 * * MON-FRI", Data: { Region: North } }
