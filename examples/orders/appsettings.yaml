JobScheduler:
  Store: { Type: Postgres, ConnectionString: "${DATABASE_URL}" }
  Jobs:
    Confirm: { JobName: Confirm an order, Namespace: Shop, Schedule: manual, Concurrency: 10, Retry: 5 }
