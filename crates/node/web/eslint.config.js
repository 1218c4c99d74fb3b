import js from "@eslint/js";
import globals from "globals";

const MARKUP_SINKS = "/^(innerHTML|outerHTML|insertAdjacentHTML|dangerouslySetInnerHTML)$/";

export default [
  { ignores: ["pages/vendor/"] },
  js.configs.recommended,
  {
    languageOptions: { globals: globals.browser },
    rules: {
      eqeqeq: "error",
      "prefer-const": "error",
      "no-restricted-syntax": [
        "error",
        { selector: `Identifier[name=${MARKUP_SINKS}]`, message: "Record text must stay text." },
      ],
    },
  },
  { files: ["tests/**"], languageOptions: { globals: globals.node } },
];
