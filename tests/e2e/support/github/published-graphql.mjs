/** Queries for every field of GitHub's GraphQL schema, and replies to them with a mark in place of every text. */
import {
  execute,
  getNamedType,
  getNullableType,
  isAbstractType,
  isEnumType,
  isLeafType,
  isListType,
  isNonNullType,
  parse,
} from "graphql";
import { schema } from "./graphql.mjs";
import * as rules from "./graphql-rules.mjs";
import { TIME } from "./world.mjs";
import { FORK, MEMBER, VISITOR } from "./writers.mjs";

const NO_TEXT = { Int: 1, Float: 1, BigInt: "1", Boolean: false, ID: "1", Date: "2026-01-02" };
const TIMES = ["DateTime", "GitTimestamp", "PreciseDateTime"];
const fieldsOf = (type) => Object.values(schema.getType(type).getFields());
const possibleTypes = (type) => (isAbstractType(type) ? schema.getPossibleTypes(type) : [type]).map(({ name }) => name);

function isText(field) {
  const { name } = getNamedType(field.type);
  const isOfNoText =
    name in NO_TEXT || [...TIMES, "GitObjectID"].includes(name) || isEnumType(getNamedType(field.type));
  return isLeafType(getNamedType(field.type)) && !isOfNoText && !rules.BUILT_BY_GITHUB.has(field.name);
}

function literal(argument, type) {
  const bare = getNullableType(type);
  if (isListType(bare)) return `[${literal(argument, bare.ofType)}]`;
  if (isEnumType(bare)) return bare.getValues()[0].name;
  if (!isLeafType(bare)) return `{${required(Object.values(bare.getFields()))}}`;
  return bare.name === "Int" ? "1" : JSON.stringify({ owner: "acme", name: "app", login: "acme" }[argument] ?? "a");
}

function required(inputs) {
  const needed = inputs.filter(({ type, defaultValue }) => isNonNullType(type) && defaultValue === undefined);
  return needed.map(({ name, type }) => `${name}: ${literal(name, type)}`).join();
}

const call = ({ name, args }) => (required(args) ? `${name}(${required(args)})` : name);

/** The ways on from `type`: one for each field and each type that it can give, with a connection's nodes in its place. */
export function stepsFrom(type) {
  return fieldsOf(type).flatMap((field) => {
    const given = getNamedType(field.type);
    if (isLeafType(given)) return [];
    const nodes = given.name.endsWith("Connection") && given.getFields().nodes;
    const types = possibleTypes(nodes ? getNamedType(nodes.type) : given).filter((to) => to !== "Query");
    return types.map((to) => {
      const key = `${field.name}__${to}`;
      const select = (inner) => {
        const fragment = `... on ${to} { ${inner} }`;
        return `${key}: ${call(field)} { ${nodes ? `nodes { ${fragment} }` : fragment} }`;
      };
      return { name: `${type}.${field.name}`, to, key, select };
    });
  });
}

/** The fields of `type` that hold text. A connection's edges can have some too. */
export const textsOf = (type) => fieldsOf(type).filter(isText);
/** With one more field, since an object of which only the type is asked always shows. */
export function selectTexts(type) {
  const other = fieldsOf(type).find((field) => isLeafType(getNamedType(field.type)) && !isText(field));
  return [...textsOf(type).map(call), other ? `other: ${call(other)}` : stepsFrom(type)[0]?.select("__typename")].join(
    " ",
  );
}

export const typesOfPassages = () =>
  Object.keys(schema.getTypeMap()).filter((name) => /^(?!__).+(Connection|Edge)$/.test(name));

/** The members that a verdict depends on. */
function factsOf({ __typename: type, by }) {
  const section = type.startsWith("PullRequest") ? "pull" : "issues";
  return {
    ...{ login: by.login, authorAssociation: by.association, nameWithOwner: by.repo, number: by.number, oid: by.sha },
    ...{ url: `https://github.com/${by.repo}/${section}/${by.number}`, isCrossRepository: true, public: true },
    ...(type === "Ref" && { prefix: by.sha === MEMBER.sha ? "refs/heads/" : "refs/pull/", name: `${by.number}/head` }),
  };
}

/**
 * Executes `query`. Objects at its field `last` and below are `writer`'s, if anyone can make one; all others are a
 * member's. `marks` gets the field and the writer of each mark.
 */
export function executeWithMarks({ query, variables }, { depth, writer }, marks) {
  const fieldResolver = (source, _arguments, _context, { parentType, fieldName, returnType, path }) => {
    const [given, name, isOurs] = [
      getNamedType(returnType),
      `${parentType}.${fieldName}`,
      source.isOurs || path.key.startsWith("mcpGuard_"),
    ];
    const listed = (value) => (isListType(getNullableType(returnType)) ? [value] : value);
    if (isLeafType(given)) {
      const facts = factsOf(source);
      if (!isOurs && isText({ name: fieldName, type: returnType })) {
        return listed(`MARK${marks.push({ field: name, by: source.by, key: source.key }) - 1}X`);
      }
      if (fieldName in facts) return facts[fieldName];
      if (isEnumType(given)) return listed(given.getValues()[0].name);
      return listed(TIMES.includes(given.name) ? TIME : (NO_TEXT[given.name] ?? "1"));
    }
    if (parentType.name.endsWith("Connection")) return listed({ ...source, __typename: source.wanted });
    const wanted = isOurs
      ? ["User", "Issue"].find((type) => possibleTypes(given).includes(type))
      : path.key.split("__")[1];
    const __typename = wanted ?? given.name;
    const isLast = !isOurs && source.depth === depth;
    const by = isLast ? writerAt(name, __typename, writer) : source.by;
    const object = { __typename, by, isOurs, depth: source.depth + 1, key: isLast ? path.key : undefined };
    // What the proxy asks for itself finds the accounts of organisations, too.
    if (isOurs && fieldName === "owner") object.by = { ...by, login: by.repo.split("/")[0] };
    return listed(given.name.endsWith("Connection") ? { ...object, __typename: given.name, wanted } : object);
  };
  const rootValue = { __typename: "Query", by: MEMBER, depth: 0 };
  return execute({ schema, document: parse(query), variableValues: variables, rootValue, fieldResolver });
}

function writerAt(field, type, writer) {
  if (writer === MEMBER || !rules.ANYONE_CAN_MAKE.has(type) || rules.isOfItsHolder(field)) return MEMBER;
  if (rules.ORIGINS.has(field)) return FORK;
  if (!rules.ONLY_OWNERS_MAKE.has(type)) return writer;
  // What a query names at its root is its owner's.
  return field.startsWith("Query.") ? MEMBER : VISITOR;
}
