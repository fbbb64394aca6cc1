triggers:
  - {query: Greet Bo, should_trigger: true}
  - {query: Count sheep, should_trigger: false}
