import { NestFactory } from "@nestjs/core";
import { Accounts, AppModule } from "./app.js";

const app = await NestFactory.createApplicationContext(AppModule);
app.enableShutdownHooks();
await app.get(Accounts).signUp("ada@example.com");
