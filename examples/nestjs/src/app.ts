import { Injectable, Module } from "@nestjs/common";
import { Job, type JobContext } from "jobhost";
import { JobhostModule, Scheduler } from "jobhost/nestjs";

@Injectable()
export class Mailer {
  readonly sent: string[] = [];

  async send(to: string): Promise<void> {
    this.sent.push(to);
  }
}

@Injectable()
@Job("Welcome")
export class WelcomeJob {
  constructor(private readonly mailer: Mailer) {}

  execute({ data }: JobContext<{ to: string }>): Promise<void> {
    return this.mailer.send(data.to);
  }
}

@Injectable()
export class Accounts {
  constructor(private readonly scheduler: Scheduler) {}

  async signUp(email: string): Promise<void> {
    await this.scheduler.run(WelcomeJob, { data: { to: email } });
  }
}

@Module({ imports: [JobhostModule.forRoot()], providers: [Mailer, WelcomeJob, Accounts] })
export class AppModule {}
