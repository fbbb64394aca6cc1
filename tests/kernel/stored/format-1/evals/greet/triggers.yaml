triggers:
  - {query: Greet Bo, should_trigger: true}
