/** What the components of one page might ask for at the same moment. */
export const operations = [
  'query Armstrong { astronaut(id: 1) { name missions { name planets { name } } } }',
  'query Lovell { astronaut(id: 4) { name missions { name crew { name } } } }',
  'query Young { astronaut(id: 5) { name planets { name } } }',
  'query Tereshkova { astronaut(id: 22) { name missions { launchedOn } } }',
  'query Apollo15 { mission(id: 13) { name crew { name missions { name } } } }',
  'query Apollo17 { mission(id: 15) { name crew { name planets { name } } } }',
  'query Voyager2 { mission(id: 17) { name planets { name } } }',
  'query Gagarin { astronaut(id: 21) { name planets { name } } }',
];
