import js from "@eslint/js";
import globals from "globals";

/** Imports go one way: pages > map | ui > net > state > lib. */
const mayNotImport = {
  lib: ["state", "net", "map", "ui", "pages"],
  state: ["net", "map", "ui", "pages"],
  net: ["map", "ui", "pages"],
  map: ["ui", "pages"],
  ui: ["map", "pages"],
};

export default [
  { ignores: [".venv", "dist", "static/tracking/vendor"] },
  js.configs.recommended,
  {
    languageOptions: { globals: { ...globals.browser, L: "readonly" } },
    rules: {
      eqeqeq: ["error", "always", { null: "ignore" }],
      "prefer-const": ["error", { destructuring: "all" }],
      "no-unused-vars": ["error", { argsIgnorePattern: "^_" }],
      "no-restricted-syntax": [
        "error",
        { selector: "AssignmentExpression[left.property.name=/^(inner|outer)HTML$/]", message: "Use textContent." },
      ],
    },
  },
  { files: ["tests/js/**"], languageOptions: { globals: globals.node } },
  ...Object.entries(mayNotImport).map(([layer, above]) => ({
    files: [`static/tracking/js/${layer}/**`],
    rules: { "no-restricted-imports": ["error", { patterns: above.map((other) => `../${other}/*`) }] },
  })),
];
