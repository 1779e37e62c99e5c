Q=dict(ins=.5,noise=.5,eta=.05,taboo=.65,open=.75,more=.3,span=6,lab=.7,pushy=.6,slack=.03,dis=.2,tn=.5,boost=10,b=0,c=0,d=0,
 shake=2,pert=1.5,W=1,long=12,R=4,merge=.35,guide=5,fresh=1,ha=.02,hb=.15,hm=.05,elite=4,asc=.3,bh=1)
