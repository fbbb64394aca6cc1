evals:
  - id: file
    prompt: Greet Bo in a file
    assertions: [{type: file_exists, path: hello.txt}]
  - id: warm
    prompt: Greet Bo warmly
    expectations: [The greeting is warm]
