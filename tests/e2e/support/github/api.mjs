import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { listen } from "../http.mjs";
import { scratch } from "../paths.mjs";
import { execute } from "./graphql.mjs";
import { answer } from "./rest.mjs";
import { link } from "./world.mjs";

export const TOKEN = "token-of-the-job";

/** One page of a list, bare or in a wrapper. Like GitHub's, its `Link` names a repository by its id. */
function page(world, body, url, base) {
  const name = ["items", "workflow_runs"].find((key) => Array.isArray(body[key]));
  const items = name ? body[name] : body;
  if (!Array.isArray(items)) return { body };
  const [size, number] = [url.searchParams.get("per_page") ?? 30, url.searchParams.get("page") ?? 1].map(Number);
  const shown = items.slice((number - 1) * size, number * size);
  url.searchParams.set("page", number + 1);
  const path = url.pathname.replace(
    /^\/repos\/([^/]+\/[^/]+)/,
    (_, repo) => `/repositories/${world.repo(repo).serial}`,
  );
  const headers = number * size < items.length ? { link: `<${base}${path}${url.search}>; rel="next"` } : {};
  return { body: name ? { ...body, [name]: shown } : shown, headers };
}

/** An artifact with one file, `report.txt`. */
function zipOf(content) {
  const directory = scratch();
  writeFileSync(join(directory, "report.txt"), content);
  execFileSync("python3", ["-m", "zipfile", "--create", "a.zip", "report.txt"], { cwd: directory });
  return readFileSync(join(directory, "a.zip"));
}

async function reply(world, request, seen, base) {
  const url = new URL(request.url.replace(/^(http:\/\/[^/]+)?(\/api(\/v3)?)?/, base));
  seen.path = decodeURIComponent(url.pathname);
  const [, stored, isZip] = seen.path.match(/^\/storage\/(.*?)(\.zip)?$/) ?? [];
  if (stored) return { body: isZip ? zipOf(stored) : stored };
  if (!seen.authorization) return { status: 401, body: { message: "Requires authentication" } };
  if (seen.path === "/graphql") {
    seen.graphql = JSON.parse(await text(request));
    const body = await execute(world, seen.graphql);
    seen.errors = body.errors?.map(({ message }) => message) ?? [];
    return { body };
  }
  const isDiff = request.headers.accept?.includes("diff");
  const body = answer(world, seen.path, { searchParams: url.searchParams, base, isDiff });
  if (body === undefined) return { status: 404, body: { message: "Not Found" } };
  if (body.redirect) return { status: 302, headers: { location: body.redirect }, body: "" };
  if (body.moved) return { status: 301, headers: { location: body.moved + url.search }, body: { url: body.moved } };
  return page(world, body, url, base);
}

/**
 * Serves GitHub's API for the length of a test, also under Enterprise Server's paths and as an HTTP
 * proxy. `requests` has each one so far, and `file` has the content for the test server.
 */
export async function githubApi(t, content) {
  const [world, requests, file] = [link(content), [], join(scratch(), "world.json")];
  writeFileSync(file, JSON.stringify(content));
  const { url } = await listen(t, async (request, response) => {
    const seen = { method: request.method, authorization: request.headers.authorization };
    requests.push(seen);
    const failed = (error) => ({ status: 500, body: { message: error.message } });
    const { status = 200, headers, body } = await reply(world, request, seen, url).catch(failed);
    const isBytes = typeof body === "string" || Buffer.isBuffer(body);
    const type = isBytes ? "text/plain" : "application/json; charset=utf-8";
    response.writeHead(status, { "content-type": type, "x-ratelimit-remaining": "999", ...headers });
    response.end(isBytes ? body : JSON.stringify(body));
  });
  return { url, requests, file, world, env: { GITHUB_API_URL: url, GITHUB_TOKEN: TOKEN } };
}
