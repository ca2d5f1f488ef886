const types: Record<string, string> = {
  html: "text/html; charset=utf-8",
  css: "text/css; charset=utf-8",
  js: "text/javascript; charset=utf-8",
  svg: "image/svg+xml",
};

/** A file of the dashboard, if there is one of this name. */
export function asset(name: string): Response | undefined {
  // The build puts them in a module, so that an application's bundle has them too.
  const files: Record<string, string> = require("../../dist/admin/dashboard.json");
  const type = types[name.slice(name.lastIndexOf(".") + 1)];
  return type && Object.hasOwn(files, name)
    ? new Response(files[name], { headers: { "content-type": type } })
    : undefined;
}
