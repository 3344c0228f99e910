/**
 * Prints declarations from the JSON of `deno doc`, one member a line and with no comments. Syntax
 * that it does not know is an error, so that nothing can drop out of the API snapshot unseen.
 */

type Type =
  | { kind: "keyword"; value: string }
  | { kind: "literal"; value: { kind: string } & Record<string, unknown> }
  | { kind: "typeRef"; value: { typeName: string; typeParams?: Type[] } }
  | { kind: "union" | "intersection" | "tuple"; value: Type[] }
  | { kind: "array" | "parenthesized"; value: Type }
  | { kind: "typeOperator"; value: { operator: string; tsType: Type } }
  | { kind: "indexedAccess"; value: { objType: Type; indexType: Type } }
  | { kind: "typeLiteral"; value: Members }
  | { kind: "fnOrConstructor"; value: Signature & { constructor: unknown; tsType: Type } }
  | {
    kind: "conditional";
    value: Record<"checkType" | "extendsType" | "trueType" | "falseType", Type>;
  };

type Parameter =
  | { kind: "identifier"; name: string; optional?: boolean; tsType?: Type }
  | { kind: "assign"; left: Parameter };

interface Signature {
  typeParams?: { name: string; constraint?: Type; default?: Type }[];
  params?: Parameter[];
  returnType?: Type;
  hasBody?: boolean;
}

interface Member extends Signature {
  name: string;
  kind?: string;
  accessibility?: string;
  isStatic?: boolean;
  readonly?: boolean;
  optional?: boolean;
  tsType?: Type;
  functionDef?: Signature;
}

interface Members {
  constructors?: Member[];
  properties?: Member[];
  methods?: Member[];
  callSignatures?: unknown[];
  indexSignatures?: unknown[];
}

export interface Declaration {
  kind: string;
  def: Signature & Members & {
    kind?: string;
    tsType: Type;
    extends?: string | Type[];
    superTypeParams?: Type[];
    implements?: Type[];
  };
}

function unknown(node: unknown): never {
  throw new Error(`tools/declarations.ts cannot print ${JSON.stringify(node).slice(0, 200)}`);
}

const list = (types: Type[], separator = ", ") => types.map(type).join(separator);
const typeArguments = (types?: Type[]) => types?.length ? `<${list(types)}>` : "";
const annotation = (of?: Type) => of ? `: ${type(of)}` : "";

function type(node: Type): string {
  switch (node.kind) {
    case "keyword":
      return node.value;
    case "literal":
      return JSON.stringify(node.value[node.value.kind] ?? unknown(node));
    case "typeRef":
      return node.value.typeName + typeArguments(node.value.typeParams);
    case "union":
      return list(node.value, " | ");
    case "intersection":
      return list(node.value, " & ");
    case "tuple":
      return `[${list(node.value)}]`;
    case "array":
      return `${type(node.value)}[]`;
    case "parenthesized":
      return `(${type(node.value)})`;
    case "typeOperator":
      return `${node.value.operator} ${type(node.value.tsType)}`;
    case "indexedAccess":
      return `${type(node.value.objType)}[${type(node.value.indexType)}]`;
    case "typeLiteral":
      return `{ ${members(node.value).join("; ")} }`;
    case "fnOrConstructor":
      return `${node.value.constructor === true ? "new " : ""}${signature(node.value)} => ` +
        type(node.value.tsType);
    case "conditional": {
      const { checkType, extendsType, trueType, falseType } = node.value;
      return `${list([checkType, extendsType], " extends ")} ? ` +
        list([trueType, falseType], " : ");
    }
    default:
      return unknown(node);
  }
}

function parameter(node: Parameter, optional = false): string {
  if (node.kind === "assign") return parameter(node.left, true);
  if (node.kind !== "identifier") unknown(node);
  return `${node.name}${optional || node.optional ? "?" : ""}${annotation(node.tsType)}`;
}

function generics({ typeParams = [] }: Signature): string {
  const texts = typeParams.map(({ name, constraint, default: fallback }) =>
    name + (constraint ? ` extends ${type(constraint)}` : "") +
    (fallback ? ` = ${type(fallback)}` : "")
  );
  return texts.length > 0 ? `<${texts.join(", ")}>` : "";
}

function signature(node: Signature): string {
  const params = (node.params ?? []).map((param) => parameter(param)).join(", ");
  return `${generics(node)}(${params})${annotation(node.returnType)}`;
}

function label(member: Member): string {
  const words = [
    member.accessibility,
    member.isStatic && "static",
    member.readonly && "readonly",
    member.kind === "getter" && "get",
    member.kind === "setter" && "set",
    member.name + (member.optional ? "?" : ""),
  ];
  return words.filter(Boolean).join(" ");
}

function members(node: Members): string[] {
  if (node.callSignatures?.length || node.indexSignatures?.length) unknown(node);
  const byName = (all: Member[] = []) =>
    all.toSorted((a, b) => Number(a.name > b.name) - Number(a.name < b.name));
  return [
    ...(node.constructors ?? []).map((member) =>
      label(member) + signature(member.accessibility === "private" ? {} : member)
    ),
    ...byName(node.properties).map((member) => label(member) + annotation(member.tsType)),
    ...byName(node.methods).map((member) =>
      label(member) + signature(member.functionDef ?? member)
    ),
  ];
}

const block = (lines: string[]) => `{\n${lines.map((line) => `  ${line}\n`).join("")}}`;

function body(node: Type): string {
  if (node.kind === "typeLiteral") return ` ${block(members(node.value))}`;
  if (node.kind === "union") return node.value.map((one) => `\n  | ${type(one)}`).join("");
  return ` ${type(node)}`;
}

function declaration(name: string, { kind, def }: Declaration): string {
  if (kind === "function") return `function ${name}${signature(def)}`;
  if (kind === "variable") return `${def.kind} ${name}:${body(def.tsType)}`;
  if (kind === "typeAlias") return `type ${name}${generics(def)} =${body(def.tsType)}`;
  if (kind !== "class" && kind !== "interface") unknown({ name, kind });
  const parents = typeof def.extends === "string"
    ? def.extends + typeArguments(def.superTypeParams)
    : list(def.extends ?? []);
  const contracts = list(def.implements ?? []);
  return `${kind} ${name}${generics(def)} ${parents && `extends ${parents} `}` +
    `${contracts && `implements ${contracts} `}${block(members(def))}`;
}

/** The signature that implements a function's overloads is left out: nobody can call it. */
export function printDeclarations(name: string, all: Declaration[]): string {
  const overloaded = all.filter(({ kind }) => kind === "function").length > 1;
  return all.filter(({ def }) => !(overloaded && def.hasBody))
    .map((one) => declaration(name, one)).join("\n");
}
