// jsonc-parser's CommonJS form cannot be bundled, so the build puts its other form in this file's place.
export { applyEdits, type JSONVisitor, modify, parse, printParseErrorCode, visit } from "jsonc-parser";
