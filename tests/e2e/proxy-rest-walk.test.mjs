// Every GET of GitHub's OpenAPI description goes through the proxy, with replies in which strangers wrote all that they can.
import assert from "node:assert/strict";
import { test } from "node:test";
import { TOKEN } from "./support/github/api.mjs";
import { startProxy } from "./support/github/proxy.mjs";
import { lookUp, Reply, routes, targetOf } from "./support/github/published-rest.mjs";
import * as rules from "./support/github/rest-rules.mjs";
import { MEMBER, STRANGER, VISITOR } from "./support/github/writers.mjs";
import { listen } from "./support/http.mjs";

const TRUSTED = { subject: MEMBER, top: MEMBER, nested: MEMBER };
const FORMS = ["text", "html", "full", "text-match"];
const LEVELS = ["approved", "unapproved", "none"];

/** Gives a function that has a proxy relay one made-up reply, and gives what passed of it. */
async function github(t) {
  let next;
  const { url } = await listen(t, (request, response) => {
    const isRelayed = request.headers.authorization === `token ${TOKEN}`;
    const { body, type } = isRelayed
      ? next
      : { body: lookUp(request.url.split("?")[0], url), type: "application/json" };
    response.writeHead(body ? 200 : 404, { "content-type": type });
    response.end(typeof body === "string" ? body : JSON.stringify(body ?? {}));
  });
  const relay = async (proxy, route, [media, { schema }], scene) => {
    const reply = new Reply(route, schema, scene, url);
    const isText = typeof reply.body === "string";
    next = { body: reply.body, type: isText ? media : "application/json; charset=utf-8" };
    const accept = scene.form ? `application/vnd.github.${scene.form}+json` : media;
    const response = await fetch(proxy.url + targetOf(route, scene.subject), { headers: { accept } });
    const passed = await response.text();
    assert.ok(response.ok || response.status === 403, `${route.template}: ${passed}`);
    const marks = reply.marks.map((mark, place) => ({ ...mark, hasPassed: passed.includes(`MARK${place}X`) }));
    return { ...reply, marks, passed, isRelayed: response.ok, leadsAround: passed.includes(`${url}/`) };
  };
  return { relay, env: { GITHUB_API_URL: url, GITHUB_TOKEN: TOKEN } };
}

function scenesOf({ template }, { choices, hasForms }) {
  const hostile = [{ top: STRANGER }, { nested: STRANGER }, { nested: VISITOR }];
  if (!rules.ignoresSubject(template)) hostile.push({ subject: STRANGER });
  if (rules.listsOtherRepositories(template)) hostile.push({ top: VISITOR });
  const forms = [undefined, ...(hasForms ? FORMS : [])];
  return [
    ...Array.from({ length: choices }, (_, choice) => ({ ...TRUSTED, choice })),
    ...forms.flatMap((form) => [{}, ...hostile].map((scene) => ({ ...TRUSTED, ...scene, form }))),
  ];
}

/** What is wrong with one mark, if anything. */
function faultOf({ rule, by, hasPassed }, scene, level) {
  if (!rule) return "has no rule";
  if (rule === "credential" || rule === "private") return hasPassed && "passes";
  // From `unapproved` down, a policy admits what a stranger puts into a pull request or a run.
  if (level !== "approved") return undefined;
  if (by !== MEMBER) return hasPassed && "passes, though a stranger can write it";
  const isTrusted = Object.keys(TRUSTED).every((part) => scene[part] === MEMBER);
  // Outside a repository, nobody has a role that would vouch for a profile.
  return isTrusted && !hasPassed && rule !== "profile" && "is lost";
}

/** The faults of a route that `proxy` relays at this `level`. Adds the fields that it met to `fields`. */
async function* faultsOf(relay, scenes, level, fields) {
  for (const scene of scenes) {
    const { marks, ruled, passed, leadsAround } = await relay(scene);
    for (const field of [...ruled, ...marks.map(({ field }) => field)]) fields.add(field);
    yield* marks.flatMap((mark) =>
      [faultOf(mark, scene, level)].filter(Boolean).map((fault) => `${mark.field} ${fault}`),
    );
    if (leadsAround) yield "a link leads around the proxy";
    if (level === "approved" && passed.includes(VISITOR.repo)) yield "the name of a stranger's repository passes";
  }
}

const replies = routes.flatMap((route) => route.media.map((media) => [route, media]));

test("in every route that has a rule, each text passes only if it is trusted", async (t) => {
  const api = await github(t);
  const policyAt = (level) => ({ repos: ["acme/*", "public"], "min-integrity": level });
  // With this flag, a route without a rule is refused.
  const proxies = await Promise.all(LEVELS.map((level) => startProxy(t, api, policyAt(level), ["--read-only"])));
  const [faults, fields, relayed] = [new Set(), new Set(), new Map()];
  for (const [route, media] of replies) {
    for (const [place, level] of LEVELS.entries()) {
      const relay = (scene) => api.relay(proxies[place], route, media, scene);
      const first = await relay(TRUSTED);
      if (!first.isRelayed) continue;
      relayed.set(route.template, level);
      for await (const fault of faultsOf(relay, scenesOf(route, first), level, fields)) {
        faults.add(`${route.template}: ${fault}`);
      }
      break;
    }
  }
  assert.deepEqual([...faults], []);
  const unused = rules.textFields().filter((field) => !fields.has(field));
  assert.deepEqual(unused, [], "no route that is relayed has these fields");
  for (const path of rules.HARMLESS_ROUTES)
    assert.equal(relayed.get(`/repos/{owner}/{repo}/${path}`), "approved", path);
  t.diagnostic(`${relayed.size} routes, ${fields.size} fields of text`);
});

test("under the open policy, no route gives a credential or a link around the proxy", async (t) => {
  const api = await github(t);
  const proxy = await startProxy(t, api, { repos: "all", "min-integrity": "none" });
  const isCredential = (field) =>
    /(token|secret|password|key|pem|credential)$/.test(field) &&
    ![field, field.split(".").at(-1)].some((name) => rules.NO_CREDENTIALS.has(name));
  const [faults, withheld] = [new Set(), new Set()];
  for (const [route, media] of replies) {
    const { marks, leadsAround, isRelayed } = await api.relay(proxy, route, media, TRUSTED);
    if (leadsAround) faults.add(`${route.template}: a link leads around the proxy`);
    for (const { field, hasPassed } of marks.filter(({ field }) => isRelayed && isCredential(field))) {
      if (hasPassed) faults.add(`${route.template}: ${field} passes`);
      else withheld.add(field.split(".").at(-1));
    }
  }
  assert.deepEqual([...faults], []);
  assert.deepEqual([...withheld].sort(), ["secret", "temp_clone_token", "temp_download_token"]);
});
