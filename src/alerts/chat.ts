import type { Message } from "./words.js";

const slackText = (text: string): string =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** The bodies that the chat services take. */
export const chatBodies = {
  /** A section holds 3,000 characters. In `plain_text` nothing is linked or formatted. */
  Slack({ title, lines, link }: Message): object {
    const section = (text: string): object => ({
      type: "section",
      text: { type: "plain_text", text: slackText(text).slice(0, 3000), emoji: false },
    });
    const links = link
      ? [{ type: "context", elements: [{ type: "mrkdwn", text: `<${slackText(link)}|Open in the dashboard>` }] }]
      : [];
    const text = slackText([`${title}.`, ...lines].join("\n"));
    return { text, mrkdwn: false, unfurl_links: false, blocks: [...[title, ...lines].map(section), ...links] };
  },

  /** An Adaptive Card, which is all that Workflows takes, of up to 28 KB. A `TextRun` knows no Markdown. */
  Teams({ title, lines, link }: Message): object {
    const block = (text: string, weight = "Default"): object => ({
      type: "RichTextBlock",
      inlines: [{ type: "TextRun", text, weight }],
    });
    const content = {
      type: "AdaptiveCard",
      version: "1.2",
      body: [block(title, "Bolder"), ...lines.map((line) => block(line))],
      actions: link ? [{ type: "Action.OpenUrl", title: "Open in the dashboard", url: link }] : [],
    };
    return {
      type: "message",
      attachments: [{ contentType: "application/vnd.microsoft.card.adaptive", contentUrl: null, content }],
    };
  },

  /** A message holds 2,000 characters. The flag keeps links from being unfolded. */
  Discord({ title, lines, link }: Message): object {
    const escaped = (text: string): string => text.replace(/[\\*_~`|<>[\]#]/g, "\\$&");
    const parts = [`**${escaped(title)}**`, ...lines.map(escaped), ...(link ? [`<${link}>`] : [])];
    while (parts.join("\n").length > 2000) parts.splice(Math.max(1, parts.length >> 1), 1);
    return { content: parts.join("\n"), allowed_mentions: { parse: [] }, flags: 4 };
  },
};
