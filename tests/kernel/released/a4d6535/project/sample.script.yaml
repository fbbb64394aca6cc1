usage: {input: 1000, output: 100}
rules:
  - when: {judge: true, context: "Hello, dear"}
    steps: [{judge: pass}]
  - when: {judge: true}
    steps: [{judge: fail}]
  - when: {prompt: Greet, offered: greet}
    steps:
      - skill: greet
      - {when: {result: hello.txt}, write: {path: hello.txt, content: "hi\n"}}
      - say: Hello, dear
steps:
  - say: Hello
