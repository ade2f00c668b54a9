import js from "@eslint/js";

// Text from the bus must never be parsed as HTML.
const markup = ["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({ property }));

export default [
  js.configs.recommended,
  {
    rules: {
      eqeqeq: "error",
      "no-eval": "error",
      "no-restricted-properties": ["error", ...markup],
      // The type checker knows the browser's names.
      "no-undef": "off",
      "prefer-const": "error",
    },
  },
];
