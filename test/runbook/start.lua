-- Starts an instance without a config.yaml, as releases before 3.0 do. The argument is its settings, in JSON.
local given = require('json').decode(arg[1])
if box.internal.feedback_daemon then given.box.feedback_enabled = false end
box.cfg(given.box)
if not box.info.ro and not box.schema.user.exists('app') then
    box.schema.user.create('app', {password = 'x'})
    box.schema.user.grant('app', 'super')
end
if given.vshard then
    rawset(_G, 'vshard', require('vshard'))
    if given.isRouter then _G.vshard.router.cfg(given.vshard) else _G.vshard.storage.cfg(given.vshard, box.info.uuid) end
end
dofile((arg[0]:gsub('start.lua$', 'app.lua')))
