evals:
  - id: one
    prompt: Greet Bo
    assertions: [{type: file_exists, path: hello.txt}]
