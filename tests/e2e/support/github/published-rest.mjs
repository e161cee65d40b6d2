/** Replies that are built from GitHub's OpenAPI description, with a mark in place of every text. */
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import * as rules from "./rest-rules.mjs";
import { TIME } from "./world.mjs";
import { FORK, MEMBER, STRANGER, VISITOR } from "./writers.mjs";

const file = createRequire(import.meta.url).resolve("@octokit/openapi/generated/api.github.com.json");
const source = readFileSync(file, "utf8");
const description = JSON.parse(source);
/** The members that hold a link to the API in any of the description's examples. */
const API_LINKS = new Set(source.matchAll(/"(\w+)": "https:\/\/api\.github\.com\//g).map(([, name]) => name));

const ISSUE = { $ref: "#/components/schemas/issue" };

const resolve = (node) =>
  node.$ref?.split("/").reduce((parent, key) => (key === "#" ? description : parent[key]), null) ?? node;

/** Every GET, with the schema of each media type in which it succeeds. */
export const routes = Object.entries(description.paths)
  .filter(([, { get }]) => get)
  .map(([template, { get }]) => {
    const replies = Object.entries(get.responses).filter(([status]) => status === "200");
    const media = replies.flatMap(([, reply]) => Object.entries(resolve(reply).content ?? {}));
    const pattern = new RegExp(`^${template.replaceAll(/\{\w+\}/g, "[^/]+")}$`);
    return { template, pattern, media: media.filter(([, { schema }]) => schema) };
  });

/** The route's path and query, where all that they can name is `subject`'s. */
export function targetOf({ template }, subject) {
  const named = { owner: "acme", org: "acme", username: "acme", repo: "app", archive_format: "zip" };
  const revisions = { basehead: `main...${subject.sha}`, base: "main" };
  const path = template.replaceAll(/\{([\w-]+)\}/g, (_, name) => {
    const isRevision = /^(ref|head|\w*sha)$/.test(name);
    return named[name] ?? revisions[name] ?? (isRevision ? subject.sha : subject.number);
  });
  return `${path}?q=a${/\{(ref|basehead|head|\w*sha)\}/.test(template) ? "" : `&ref=${subject.sha}&sha=${subject.sha}`}`;
}

/** The members that a verdict depends on. */
function factsOf(schema, by, scene, base) {
  const isPull = /pull-request|review/.test(schema);
  const number = /review|comment/.test(schema) ? scene.subject.number : by.number;
  const event = schema.replace(/^timeline-|(-issue)?-event$/g, "").replace(/^comment$/, "commented");
  return {
    ...{ login: by.login, author_association: by.association, full_name: by.repo, private: false, public: true },
    ...{ id: by.number, run_id: by.number, number, sha: by.sha, merged: false, merged_at: null, draft: false },
    ...{ event: schema === "workflow-run" ? "pull_request" : event, content_type: "Issue", status: "diverged" },
    html_url: `https://github.com/${by.repo}/${isPull ? "pull" : "issues"}/${number}`,
    url: `${base}/repos/${by.repo}/${isPull ? "pulls" : "issues"}/${number}`,
    ...(/repository$|^repo-|-minimal$/.test(schema) && { name: by.repo.split("/")[1] }),
    browser_download_url: `https://github.com/${by.repo}/releases/download/v1/a.zip`,
  };
}

/**
 * In a `scene`, the path names `subject`'s thing, the reply's own items are `top`'s, and those that they nest are
 * `nested`'s. `form` is the media type's, such as `html`, and `choice` picks among a member's alternatives.
 */
export class Reply {
  /** For each mark: its `field`, its `rule` if it has one, and whose text it is. */
  marks = [];
  /** The fields whose rules it used. */
  ruled = new Set();
  /** The most alternatives that a member has. */
  choices = 1;
  hasForms = false;

  constructor(route, schema, scene, base) {
    Object.assign(this, { scene, base });
    this.body = this.value(schema, { field: route.template, by: scene.subject, isTop: true, above: [] });
  }

  mark(field, rule, by) {
    return `MARK${this.marks.push({ field, rule, by: this.writerUnder(rule, by) }) - 1}X`;
  }

  writerUnder(rule, author) {
    return { maintainers: MEMBER, github: MEMBER, unjudged: MEMBER, subject: this.scene.subject }[rule] ?? author;
  }

  value(node, place) {
    if (node.$ref) return this.named(node, place);
    if (node.allOf) return Object.assign({}, ...node.allOf.map((part) => this.value(part, place)));
    const alternatives = node.oneOf ?? node.anyOf;
    if (alternatives && !node.properties) {
      this.choices = Math.max(this.choices, alternatives.length);
      return this.value(alternatives[(this.scene.choice ?? 0) % alternatives.length], place);
    }
    if (node.type === "array") return this.elements(node.items ?? {}, place);
    if (node.properties) return this.object(node, place);
    if (node.type === "boolean") return false;
    if (node.type === "integer" || node.type === "number") return 1;
    if (node.enum) return node.enum[0];
    return node.type === "string" ? this.text(node, place) : { text: this.text(node, place) };
  }

  /** One for each alternative. */
  elements(items, place) {
    const { oneOf, anyOf } = resolve(items);
    return (oneOf ?? anyOf ?? [items]).map((each) => this.value(each, place));
  }

  named(node, place) {
    const [name, schema] = [node.$ref.replace(/^.*\/(nullable-)?/, ""), resolve(node)];
    if (place.above.filter((each) => each === name).length > 1) return null;
    // A named string is known by the member that holds it.
    if (schema.type === "string") return this.value(schema, place);
    const by = this.authorOf(name, place);
    return this.value(schema, { ...place, field: name, by, above: [...place.above, name] });
  }

  authorOf(schema, { field, isTop, by: ofHolder }) {
    const isAccount = /^(?!git-).*(user|collaborator$|contributor$)/.test(schema);
    if (isAccount && !/\.(user|actor)$/.test(field)) return this.scene.nested === MEMBER ? MEMBER : STRANGER;
    const isOwn = !rules.hasAuthor(schema) || rules.isOfItsHolder(field);
    const by = isOwn ? ofHolder : this.scene[isTop ? "top" : "nested"];
    if (!/repository$|^repo-/.test(schema)) return by;
    if (rules.isOrigin(field) && by !== MEMBER) return FORK;
    return by.repo === MEMBER.repo ? MEMBER : by;
  }

  object({ properties }, place) {
    const [schema] = place.field.split(".");
    const facts = factsOf(schema, place.by, this.scene, this.base);
    const isItem = place.isTop && !rules.hasAuthor(schema) && schema.startsWith("/");
    const members = Object.entries(properties).filter(([key]) => this.isSent(key, properties));
    const member = ([key, node]) => {
      const inner = { ...place, field: `${place.field}.${key}`, isTop: isItem };
      const isFact = key in facts && !resolve(node).properties && !rules.ruleFor(inner.field);
      return [key, isFact ? facts[key] : this.member(node, inner)];
    };
    return Object.fromEntries(members.map(member));
  }

  /** Only the media type's own forms of a text are sent. */
  isSent(key, properties) {
    const { form = "raw" } = this.scene;
    const hasForms = "body_html" in properties || "text_matches" in properties;
    this.hasForms ||= hasForms;
    if (key === "text_matches") return form === "text-match";
    const own = { body: ["raw", "text-match"], body_text: ["text"], body_html: ["html"] }[key];
    return !hasForms || !own || form === "full" || own.includes(form);
  }

  member(node, place) {
    const { field, by } = place;
    if (field === "projects-v2-item-with-content.content") return this.value(ISSUE, place);
    if (field === "projects-v2-item-with-content.fields") return this.columns(place);
    if (field === "issue-search-result-item.text_matches") {
      const match = (object_type, by) => ({ object_type, fragment: this.mark(field, "own", by) });
      return [match("Issue", by), match("IssueComment", STRANGER)];
    }
    // A stranger's code is in a fork.
    if (/(head\.repo|head_repository)$/.test(field))
      return this.value(node, { ...place, by: by === MEMBER ? by : FORK });
    const rule = rules.ruleFor(field);
    if (rule) this.ruled.add(field);
    const outerRule = rules.isWithheld(rule) ? rule : place.outerRule;
    return this.value(node, { ...place, by: this.writerUnder(rule, by), outerRule });
  }

  /** The description leaves their values open. A column that has no rule is taken to show another issue. */
  columns(place) {
    const types = description.components.schemas["projects-v2-field"].properties.data_type.enum;
    const issue = () => this.value(ISSUE, place);
    return types.flatMap((data_type) =>
      rules.OWN_COLUMNS.has(data_type)
        ? [{ data_type, value: this.mark(data_type, "own", place.by) }]
        : [issue(), this.mark(data_type, "own", STRANGER)].map((value) => ({ data_type, value })),
    );
  }

  text(node, { field, by, outerRule }) {
    const [key, rule] = [field.split(".").at(-1), rules.ruleFor(field)];
    if (rule) return this.mark(field, outerRule ?? rule, by);
    if (node.format?.startsWith("date") || key.endsWith("_at")) return TIME;
    if (rules.CHOSEN_BY_GITHUB.has(key)) return "1";
    if (API_LINKS.has(key) || rules.MORE_API_LINKS.has(key)) return `${this.base}/repos/${by.repo}/a`;
    if (rules.OTHER_LINKS.has(key)) return `https://github.com/${by.repo}`;
    return this.mark(field, undefined, by);
  }
}

/** What the guard's look-ups find. A path is about a stranger's thing if it has their number or their commit. */
export function lookUp(path, base) {
  const isOf = ({ number, sha }) => path.includes(sha) || path.split("/").includes(`${number}`);
  const [, repo] = path.match(/^\/repos\/([^/]+\/[^/]+)/) ?? [];
  const by = repo?.startsWith("rando/") ? VISITOR : isOf(STRANGER) ? STRANGER : MEMBER;
  if (path === `/repos/${repo}`) return { full_name: repo, private: false };
  if (path.endsWith("/permission")) return { permission: path.includes("/member/") ? "write" : "read" };
  if (path.includes("/compare/")) return { status: by === MEMBER ? "behind" : "diverged" };
  if (path.endsWith("/branches-where-head")) return [];
  const route = routes.find(({ pattern }) => pattern.test(path));
  return route && new Reply(route, route.media[0][1].schema, { subject: by, top: by, nested: MEMBER }, base).body;
}
